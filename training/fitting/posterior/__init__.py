"""The posterior of the copula head, by HMC or VI."""
