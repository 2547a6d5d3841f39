/* The sockets and the locks in the run directory. Functions return -1 with errno set. */
#pragma once

#define DEFAULT_RUN_DIR "/run/sipweir"

/* A descriptor that holds the lock until it is closed. EWOULDBLOCK if another process has it. */
int run_dir_lock(const char *dir, const char *name);
/* A socket that only its owner can use, in place of any stale one. Hold the lock first. */
int run_dir_listen(const char *dir, const char *name);
/* A blocking, connected socket. */
int run_dir_connect(const char *dir, const char *name);
void run_dir_remove(const char *dir, const char *name);
