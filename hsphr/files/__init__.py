"""Our own formats and the exports, as plain records. Knows no view, job or command."""
