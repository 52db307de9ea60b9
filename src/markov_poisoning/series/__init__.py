"""One series is fitted here, and is given its verdicts, warnings, summary, plot and saved form."""
