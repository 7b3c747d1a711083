"""What decides the results of a user's function or object, as data that every process agrees on."""
