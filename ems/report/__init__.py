"""Charts, tables and the self-contained HTML page that every report uses."""
