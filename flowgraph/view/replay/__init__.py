"""The replay: a web page that plays a run, firing by firing."""
