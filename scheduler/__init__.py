"""Who fires when: the token engine, and the native engine that compiles its periods."""
