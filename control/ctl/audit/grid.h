/* A short table that keeps the rows that rank highest, and fits in 100 columns. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct grid {
    const char *const *headings; /* ends in NULL; one that starts with '>' is set to the right */
    unsigned most;
    bool drops_repeats; /* rows of which only the first cell is new */
    GArray *rows;
};

void grid_init(struct grid *grid, const char *const *headings, unsigned most);
/* Whether a row of this rank would be kept. Of equals, the earlier are. */
bool grid_wants(const struct grid *grid, int64_t rank);
/* Takes `cells`: printable text, between tabs. */
void grid_add(struct grid *grid, int64_t rank, char *cells);
/* The last column is clipped to the room that is left. */
void grid_print(const struct grid *grid);
void grid_end(struct grid *grid);
