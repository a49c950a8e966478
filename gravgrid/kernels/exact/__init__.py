"""The exact method. It shares no code with the fast one."""
