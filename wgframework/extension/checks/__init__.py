"""The conformance checks behind `wg.testing`, one suite for each kind of component."""
