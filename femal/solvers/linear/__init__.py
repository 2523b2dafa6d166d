"""The linear solves of Newton's method and of the eigenproblems."""
