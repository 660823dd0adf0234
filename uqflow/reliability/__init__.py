"""How likely a rare failure is: active learning, FORM, importance sampling, subset simulation."""
