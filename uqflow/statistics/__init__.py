"""How uncertain an output is: moments, quantiles, exceedance and Taylor moments."""
