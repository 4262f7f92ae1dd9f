"""What users write, read strictly: text, tables, units and sections of keys."""
