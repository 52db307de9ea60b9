"""From estimates to summaries, the limit theory and the audit."""
