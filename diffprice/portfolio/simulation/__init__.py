"""Policies with no closed form: which paths each gets, and running them abreast."""
