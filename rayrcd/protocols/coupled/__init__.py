"""Updates of the coupled form."""
