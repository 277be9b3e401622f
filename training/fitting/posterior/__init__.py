"""Fit the posteriors of the paper's copula head and of the regression head, by HMC or VI."""
