"""Result files, their statistics and the HTML page. Nothing here knows of Ray."""
