"""When each reading was taken."""
