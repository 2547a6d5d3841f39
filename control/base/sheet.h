/* CSV as spreadsheets save it: with commas, semicolons or tabs, and perhaps a title on top. */
#pragma once

#include "control/base/text.h"

struct sheet_reader {
    /* The row that has a column of this name is the header. Rows of one cell may come before it. */
    const char *known_column;
    /*
     * Gets the header, in lower case and with '-' between words, and then each row that is not
     * empty. Cells are trimmed, and the empty ones at the end are left out. False stops the
     * reading.
     */
    bool (*row)(void *argument, char **cells, unsigned count, int line);
    void *argument;
    /* In place of `known_column`, where it takes more to tell. It gets the cells as `row` would. */
    bool (*is_header)(char **cells, unsigned count);
    /* If set, a table needs no header, and this says whether it has one before `row` is called. */
    bool *has_header;
    /* If set, it points to the row's cells with only their quoting undone, while `row` runs. */
    char ***verbatim;
};

/* Returns what is wrong with the text, on `*line`; NULL if nothing is, or if `row` stopped it. */
char *sheet_read(struct str text, const struct sheet_reader *reader, int *line);
/* As 4.4E+11 or 44.0. Without their separators they would be other numbers. */
bool sheet_took_for_quantity(const char *text);
