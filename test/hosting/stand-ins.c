// Loaded into a daemon with LD_PRELOAD. It stands in for the system's resolver, and sends no query;
// and it makes any folder called "windows" act as a bind mount with no hard links or sockets.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

// Every name is loopback. One that starts with "slow" is noted on stderr, and takes a minute.
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found) {
  __typeof__(&getaddrinfo) real = dlsym(RTLD_NEXT, "getaddrinfo");
  if (name && strncmp(name, "slow", 4) == 0) {
    dprintf(STDERR_FILENO, "%s\n", name);
    sleep(60);
  }
  struct addrinfo numeric = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
  return real("127.0.0.1", service, &numeric, found);
}

int link(const char *from, const char *to) {
  __typeof__(&link) real = dlsym(RTLD_NEXT, "link");
  if (!strstr(to, "/windows/")) return real(from, to);
  errno = EPERM;
  return -1;
}

int bind(int socket, __CONST_SOCKADDR_ARG address, socklen_t length) {
  __typeof__(&bind) real = dlsym(RTLD_NEXT, "bind");
  const struct sockaddr_un *local = address.__sockaddr_un__;
  if (local->sun_family != AF_UNIX || !strstr(local->sun_path, "/windows/"))
    return real(socket, address, length);
  errno = EOPNOTSUPP;
  return -1;
}
