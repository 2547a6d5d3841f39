#include "dataplane/service/hugepages.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>

#include "dataplane/sip/str.h"

static size_t read_count(const char *folder, const char *size, const char *name)
{
    char path[PATH_MAX];
    char line[32];

    snprintf(path, sizeof(path), "%s/%s/%s", folder, size, name);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    size_t count = fgets(line, sizeof(line), file) ? str_leading_u32(str_of(line), 0) : 0;
    fclose(file);
    return count;
}

size_t hugepages_free_megabytes(const char *folder)
{
    const struct str prefix = STR("hugepages-");
    DIR *sizes = opendir(folder);
    size_t kilobytes = 0;

    for (const struct dirent *entry; sizes && (entry = readdir(sizes));) {
        struct str name = str_of(entry->d_name);
        if (!str_starts(name, prefix))
            continue;
        /* A reserved page is free until the process that it is promised to touches it. */
        size_t untouched = read_count(folder, entry->d_name, "free_hugepages");
        size_t reserved = read_count(folder, entry->d_name, "resv_hugepages");
        if (untouched > reserved)
            kilobytes += (untouched - reserved) * str_leading_u32(str_skip(name, prefix.len), 0);
    }
    if (sizes)
        closedir(sizes);
    return kilobytes / 1024;
}
