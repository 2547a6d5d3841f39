/* A file of the run directory that the dataplane makes and both processes map. */
#pragma once

#include <stddef.h>

/* Of zeros, in place of any earlier one. With no `run_dir`, in memory only. NULL with errno set. */
void *shared_file_create(const char *run_dir, const char *name, size_t size);
/* NULL if there is none, if it is a stranger's, or if it has over `*size` bytes. Sets `*size`. */
void *shared_file_open(const char *run_dir, const char *name, size_t *size);
