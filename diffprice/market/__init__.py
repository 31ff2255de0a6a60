"""Calendars, day counts, schedules, discount curves and their bootstrap."""
