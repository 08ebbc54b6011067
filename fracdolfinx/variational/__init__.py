"""Memory in the caller's own UFL form: the operators in time, and the problem that steps such a form."""
