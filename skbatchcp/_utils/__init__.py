"""Small tools that know nothing of conformal prediction."""
