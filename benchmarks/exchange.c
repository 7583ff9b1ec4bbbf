/* The floor for a process a node. Sixteen of them on a 4 x 4 grid follow one sequence of edges, and the two
   ends of each swap 50 doubles over blocking Unix sockets and take the mean. It prints exchanges a second. */
#include <stdint.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define COUNT 16
#define LENGTH 50
#define EXCHANGES 400000

static struct edge { int node[2], socket[2]; } edges[2 * COUNT];
static int edge_count;

static int join(int low, int high) {
  edges[edge_count] = (struct edge){{low, high}, {0, 0}};
  return socketpair(AF_UNIX, SOCK_SEQPACKET, 0, edges[edge_count++].socket);
}

static int average(int me) {
  double own[LENGTH] = {me}, other[LENGTH];
  uint64_t state = 1;
  for (int done = 0; done < EXCHANGES; done++) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    const struct edge *drawn = &edges[(state >> 33) % edge_count];
    for (int end = 0; end < 2; end++) {
      if (drawn->node[end] != me) continue;
      if (send(drawn->socket[end], own, sizeof own, 0) != sizeof own) return 1;
      if (recv(drawn->socket[end], other, sizeof other, 0) != sizeof other) return 1;
      for (int k = 0; k < LENGTH; k++) own[k] += 0.5 * (other[k] - own[k]);
    }
  }
  return 0;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(void) {
  int failed = 0, status;
  for (int node = 1; node < COUNT; node++) {
    if (node % 4) failed |= join(node - 1, node);
    if (node >= 4) failed |= join(node - 4, node);
  }
  double began = now();
  for (int node = 0; node < COUNT && !failed; node++)
    if (fork() == 0) _exit(average(node));
  while (wait(&status) > 0) failed |= status;
  printf("%.0f\n", EXCHANGES / (now() - began));
  return failed != 0;
}
