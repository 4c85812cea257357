/* Preloaded, this makes a process behave as on a node of a cluster. Unlike a patch of Python's
   fcntl, it also reaches HDF5. FLOCK_ERRNO is how flock fails, and NODE_NAME the host's name. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

int flock(int descriptor, int operation) {
    const char *number = getenv("FLOCK_ERRNO");
    if (number && atoi(number)) {
        errno = atoi(number);
        return -1;
    }
    return ((int (*)(int, int))dlsym(RTLD_NEXT, "flock"))(descriptor, operation);
}

int gethostname(char *name, size_t size) {
    const char *node = getenv("NODE_NAME");
    if (!node) return ((int (*)(char *, size_t))dlsym(RTLD_NEXT, "gethostname"))(name, size);
    snprintf(name, size, "%s", node);
    return 0;
}
