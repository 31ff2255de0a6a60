"""Policies with a closed form: their order, chunks and cores."""
