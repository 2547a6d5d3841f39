/* A database's files, as they are looked at before SQLite may touch them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/*
 * Closes them to others, and makes the database if there is none. Returns what is wrong, which
 * the caller frees: SQLite would take some kinds of damage for a fresh start.
 */
char *db_files_prepare(const char *path, int application_id);
/* Whether to read every page before use: it is small, or damage has been found in it before. */
bool db_files_want_check(const char *path);
/* Remembers it for the next start, in a file beside the database. */
void db_files_mark_damaged(const char *path, bool damaged);
/* How many pages the log may hold on this file system before it is written back. */
int db_files_longest_log(const char *path);
/* The bytes by which the database may grow, and still leave room to write its log back. */
int64_t db_files_room(const char *path);
