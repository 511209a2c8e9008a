// A small HTTP server for GET and HEAD, on a thread of its own, with limits on size, time and connections.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "base/endpoint.h"

namespace histkeeper {

struct HttpRequest {
  std::string path;
  std::map<std::string, std::string> query;
  std::string host;
  std::string authorization;
};

struct HttpResponse {
  unsigned status = 200;
  std::string body;
  std::string content_type = "text/plain; charset=utf-8";
};

class HttpServer {
 public:
  using Handler = std::function<HttpResponse(const HttpRequest&)>;

  // Throws Error if the address cannot be had.
  HttpServer(const HostPort& address, Handler handler);
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  ~HttpServer();

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

bool is_ip_address(const std::string& host);

}  // namespace histkeeper
