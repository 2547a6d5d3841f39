/* The dataplane as a process, which may or may not be our child. */
#pragma once

#include <stdbool.h>

/* Starts the sipweir-dataplane that stands beside this program. Returns its id, or -1. */
int process_start(const char *run_dir, char **error);
/* A descriptor that becomes readable when the process has ended; -1 if it is gone already. */
int process_watch(int pid);
/* Asks it to end, and waits; in the end, kills it. Closes the descriptor. */
void process_end(int watch);
