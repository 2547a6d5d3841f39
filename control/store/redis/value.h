/* The rows of one shared thing, as the bytes of a Redis value. */
#pragma once

#include "control/store/db.h"

/* Appends all but the row's first column. `value` is empty at first. */
void value_append_row(GString *value, sqlite3_stmt *row);
/* False unless it is whole, of a version that is known, and has rows of `columns`. */
bool value_is_sound(struct str value, int columns);
/* Binds the next row of a sound value, from parameter `first` on, and moves past it. */
void value_bind_row(struct str value, size_t *at, sqlite3_stmt *statement, int first);
