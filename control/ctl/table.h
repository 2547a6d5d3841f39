/* Prints rows in columns. The first rows set the widths, so a listing of any length streams. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* `columns` are keys of the rows, and end in NULL. */
struct table *table_new(const char *const *columns);
void table_add(struct table *table, json_t *row);
/* Prints what is left, or `if_empty` if there were no rows, and frees the table. */
void table_end(struct table *table, const char *if_empty);
/* A number with a unit, as the JSON has it under that key. False for any other cell. */
bool table_read_cell(const char *key, const char *text, uint64_t *value);
/* A whole table, of an array of rows. */
void table_print(const char *const *columns, json_t *rows, const char *if_empty);
