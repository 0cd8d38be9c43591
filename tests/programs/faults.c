// A library to preload into keelflow, which makes this machine act like a cluster. Variables choose its faults:
//
//   FAULT_PAUSE=SOCKET   Before and after each change to a file under FAULT_FOLDER, report it and wait for the answer.
//   FAULT_NO_LOCKS       No file can be locked.
//   FAULT_NFS            Every file system calls itself NFS.
//   FAULT_SYNC=NAME      Syncing a file whose path ends in NAME fails, with the number in FAULT_ERRNO.
//   FAULT_LATE=SECONDS   The last rank is this late in telling the others of an error.
//   FAULT_BLAS           OpenBLAS has 64 threads, and says when that changes.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mpi.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/vfs.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static const char *path_of(int file) {
    static __thread char path[PATH_MAX];
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    ssize_t length = readlink(link, path, sizeof path - 1);
    path[length > 0 ? length : 0] = 0;
    return path;
}

static void pause_at(const char *moment, const char *call, const char *path) {
    const char *name = getenv("FAULT_PAUSE"), *folder = getenv("FAULT_FOLDER");
    if (!name || strncmp(path, folder, strlen(folder))) return;
    int saved = errno, line = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    struct sockaddr_un address = {AF_UNIX};
    strncpy(address.sun_path, name, sizeof address.sun_path - 1);
    if (connect(line, (struct sockaddr *)&address, sizeof address)) abort();
    char text[PATH_MAX];
    send(line, text, snprintf(text, sizeof text, "%s %s of %s", moment, call, path + strlen(folder) + 1), 0);
    while (recv(line, text, 1, 0) < 0 && errno == EINTR) {}
    close(line);
    errno = saved;
}

// Pausing on both sides also shows the effect of a call in between that cannot be wrapped.
#define PAUSED(type, name, parameters, arguments, path) \
    type name parameters {                              \
        pause_at("before", #name, path);                \
        type result = REAL(name) arguments;             \
        int saved = errno;                              \
        pause_at("after", #name, path);                 \
        errno = saved;                                  \
        return result;                                  \
    }

PAUSED(ssize_t, write, (int file, const void *data, size_t size), (file, data, size), path_of(file))
PAUSED(ssize_t, pwrite, (int file, const void *data, size_t size, off_t at), (file, data, size, at), path_of(file))
PAUSED(ssize_t, pwrite64, (int file, const void *data, size_t size, off_t at), (file, data, size, at), path_of(file))
PAUSED(ssize_t, pwritev, (int file, const struct iovec *data, int n, off_t at), (file, data, n, at), path_of(file))
PAUSED(int, ftruncate, (int file, off_t length), (file, length), path_of(file))
PAUSED(int, ftruncate64, (int file, off_t length), (file, length), path_of(file))
PAUSED(int, rename, (const char *from, const char *to), (from, to), from)
PAUSED(int, unlink, (const char *path), (path), path)

static int fail(int number) {
    errno = number;
    return -1;
}

int flock(int file, int operation) { return getenv("FAULT_NO_LOCKS") ? fail(ENOSYS) : REAL(flock)(file, operation); }

int fcntl(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int locks = command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK || command == F_OFD_SETLKW;
    return locks && getenv("FAULT_NO_LOCKS") ? fail(ENOSYS) : REAL(fcntl)(file, command, argument);
}
int fcntl64(int file, int command, ...) __attribute__((alias("fcntl")));

int statfs(const char *path, struct statfs *found) {
    int result = REAL(statfs)(path, found);
    if (!result && getenv("FAULT_NFS")) found->f_type = 0x6969;
    return result;
}

int fsync(int file) {
    const char *name = getenv("FAULT_SYNC"), *found = name ? strstr(path_of(file), name) : NULL;
    return found && !strcmp(found, name) ? fail(atoi(getenv("FAULT_ERRNO"))) : REAL(fsync)(file);
}

// Only the word of an error has the tag 1 and one byte.
int MPI_Send(const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm ranks) {
    static int was_late;
    int rank, size;
    MPI_Comm_rank(ranks, &rank);
    MPI_Comm_size(ranks, &size);
    if (getenv("FAULT_LATE") && tag == 1 && count == 1 && rank == size - 1 && !was_late++) {
        fputs("this rank is late\n", stderr);
        sleep(atoi(getenv("FAULT_LATE")));
    }
    return PMPI_Send(data, count, type, to, tag, ranks);
}

int openblas_get_num_threads(void) { return getenv("FAULT_BLAS") ? 64 : 1; }

void openblas_set_num_threads(int threads) { fprintf(stderr, "the BLAS has %d thread(s)\n", threads); }
