"""The Python interface, which `flarepipe` exports."""
