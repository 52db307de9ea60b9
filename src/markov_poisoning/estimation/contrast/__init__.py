"""The paper's minimum-contrast estimators, their intervals, and the plug-in cdf."""
