"""The registry of components, their conformance checks, and templates for new ones."""
