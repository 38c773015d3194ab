"""The method of Carrillo, Craig, Wang and Wei, and its four kinds of component."""
