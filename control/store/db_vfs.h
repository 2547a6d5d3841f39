/*
 * SQLite's usual files, but for this: it writes its log with two system calls for each page, and
 * here those are gathered into a few large ones. All are written before a sync, so a database must
 * have `synchronous = FULL`, or a commit would return with its pages only in memory.
 */
#pragma once

/* The name to open a database with. The first call must be before any store's thread starts. */
const char *db_vfs(void);
