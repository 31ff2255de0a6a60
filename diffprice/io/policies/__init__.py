"""Policy files, in our layout or in another."""
