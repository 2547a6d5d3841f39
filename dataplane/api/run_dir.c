#include "dataplane/api/run_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* Returns -1. */
static int close_keeping_errno(int fd)
{
    int saved = errno;
    if (fd >= 0)
        close(fd);
    errno = saved;
    return -1;
}

int run_dir_lock(const char *dir, const char *name)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", dir, name);
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0 ? fd : close_keeping_errno(fd);
}

/* By way of the directory's descriptor, since a socket's own path may have only 107 bytes. */
static int open_socket(const char *dir, const char *name, bool listening)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct sockaddr *generic = (struct sockaddr *)&address;

    int dir_fd = open(dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (dir_fd < 0)
        return -1;
    snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/%s", dir_fd, name);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (listening ? SOCK_NONBLOCK : 0), 0);
    bool done =
        fd >= 0 && (listening ? fchmod(fd, 0600) == 0 && bind(fd, generic, sizeof(address)) == 0 &&
                                    listen(fd, SOMAXCONN) == 0
                              : connect(fd, generic, sizeof(address)) == 0);
    close_keeping_errno(dir_fd);
    return done ? fd : close_keeping_errno(fd);
}

int run_dir_listen(const char *dir, const char *name)
{
    run_dir_remove(dir, name);
    return open_socket(dir, name, true);
}

int run_dir_connect(const char *dir, const char *name)
{
    return open_socket(dir, name, false);
}

void run_dir_remove(const char *dir, const char *name)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", dir, name);
    unlink(path);
}
