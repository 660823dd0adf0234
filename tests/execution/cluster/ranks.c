/* An MPI solver: `ranks X LOG SECONDS`. Rank r adds (r + 1) X to the answer, and each appends a
   line to LOG: X, host, rank, ranks, threads, its cores as a mask, and when it started and ended. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

int main(int count, char **words) {
    int rank, ranks;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    double start = now(), part = (rank + 1) * atof(words[1]), sum;
    usleep(atof(words[3]) * 1e6);
    MPI_Reduce(&part, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) printf("y = %.17g\n", sum);

    cpu_set_t cores;
    unsigned long mask = 0;
    sched_getaffinity(0, sizeof cores, &cores);
    for (int core = 0; core < 64; core++) mask |= (unsigned long)CPU_ISSET(core, &cores) << core;
    char host[256];
    gethostname(host, sizeof host);
    FILE *log = fopen(words[2], "a");
    fprintf(log, "%s %s %d %d %s %lu %f %f\n", words[1], host, rank, ranks,
            getenv("OMP_NUM_THREADS"), mask, start, now());
    fclose(log);
    return MPI_Finalize();
}
