"""The fit of one series: `fit` and `Fit`, with warnings, summary, plot and exports."""
