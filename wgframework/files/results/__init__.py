"""Result files: saving, loading, streaming and resuming."""
