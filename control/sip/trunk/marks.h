/*
 * Which servers are down or drained, and their names' addresses, as a set of words in a store. So
 * they outlive a restart, and with Redis a standby follows the active node's.
 */
#pragma once

#include "control/link/pair.h"

#define MARKS_TABLE "CREATE TABLE server_marks (mark TEXT PRIMARY KEY) WITHOUT ROWID"
#define MARKS_KIND                                                                            \
    {                                                                                         \
        "server", "SELECT mark, '' FROM server_marks WHERE mark > ?1 ORDER BY mark LIMIT ?3", \
            "SELECT NULL, 1 FROM server_marks WHERE mark = ?1",                               \
            {"INSERT OR IGNORE INTO server_marks SELECT ?1 WHERE ?3"},                        \
            "DELETE FROM server_marks WHERE mark = ?1", .is_detail = true                     \
    }

/* `store` has that table and that kind, and has not started yet. */
struct marks *marks_new(struct store *store, const struct pair *pair);
/* `changed` is called when another node has changed them. */
void marks_on_change(struct marks *marks, deferred_fn *changed, void *argument);
/* That store must have stopped. */
void marks_free(struct marks *marks);

/* A mark has no space in it. */
bool marks_has(const struct marks *marks, const char *mark);
void marks_set(struct marks *marks, const char *mark, bool present);
/* An address, a port and a transport, as the end of a mark. The caller frees it. */
char *mark_of_flow(const char *start, const struct sip_flow *flow);
bool mark_read_flow(const char *text, struct sip_flow *flow);
/* Those that start so, in order. The caller frees them. */
char **marks_list(const struct marks *marks, const char *start);
/* If so, they are the active node's to set. */
bool marks_are_followed(const struct marks *marks);
