"""One package per chapter: its settings, experiments, figures and claims."""
