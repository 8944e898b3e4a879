"""The `pkpd` command: one thin file per subcommand."""
