#include "dataplane/api/shared_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dataplane/api/run_dir.h"

static int open_file(const char *run_dir, const char *name, int flags)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", run_dir, name);
    return open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | flags, 0600);
}

static void *map(int fd, size_t size)
{
    void *mapped =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);

    return mapped == MAP_FAILED ? NULL : mapped;
}

void *shared_file_create(const char *run_dir, const char *name, size_t size)
{
    if (!run_dir)
        return map(-1, size);
    run_dir_remove(run_dir, name);
    int fd = open_file(run_dir, name, O_CREAT | O_EXCL);
    if (fd < 0)
        return NULL;
    /* A page that found no room later would end the process. */
    int failure = posix_fallocate(fd, 0, (off_t)size);
    void *mapped = failure ? NULL : map(fd, size);
    close(fd);
    errno = failure ? failure : ENOMEM;
    return mapped;
}

void *shared_file_open(const char *run_dir, const char *name, size_t *size)
{
    int fd = open_file(run_dir, name, 0);
    void *mapped = NULL;
    struct stat file;

    if (fd < 0)
        return NULL;
    if (fstat(fd, &file) == 0 && run_dir_trusts(run_dir, file.st_uid) &&
        (size_t)file.st_size <= *size)
        mapped = map(fd, *size = (size_t)file.st_size);
    close(fd);
    return mapped;
}
