#include "daemon/web/http.h"

#include <fmt/format.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http.hpp>
#include <thread>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"

namespace histkeeper {
namespace {

namespace http = boost::beast::http;
using boost::asio::ip::tcp;
using boost::system::error_code;

constexpr uint32_t kMaxHeaderBytes = 8192;
constexpr std::chrono::seconds kExchangeTimeout{5};
constexpr long kMaxConnections = 64;

HttpRequest read_request(const http::request<http::empty_body>& message) {
  const std::string target(message.target());
  const size_t question = std::min(target.find('?'), target.size());
  HttpRequest request{.path = target.substr(0, question),
                      .host = message[http::field::host],
                      .authorization = message[http::field::authorization]};
  for (const std::string& pair : split(std::string_view(target).substr(std::min(question + 1, target.size())), '&')) {
    const size_t equals = pair.find('=');
    if (equals != std::string::npos) request.query[pair.substr(0, equals)] = percent_decode(pair.substr(equals + 1));
  }
  return request;
}

// One request and its response.
class Exchange : public std::enable_shared_from_this<Exchange> {
 public:
  Exchange(tcp::socket socket, std::shared_ptr<const HttpServer::Handler> handler)
      : socket_(std::move(socket)), deadline_(socket_.get_executor(), kExchangeTimeout), handler_(std::move(handler)) {
    parser_.header_limit(kMaxHeaderBytes);
  }

  void start() {
    deadline_.async_wait([weak = weak_from_this()](error_code error) {
      if (const auto self = weak.lock(); self && !error) self->socket_.close(error);
    });
    http::async_read_header(socket_, buffer_, parser_, [self = shared_from_this()](error_code error, size_t /*bytes*/) {
      self->respond(self->answer(error));
    });
  }

 private:
  HttpResponse answer(error_code error) {
    if (error == http::error::header_limit) return {431, "the request is too large\n"};
    if (error) return {400, "malformed request\n"};
    const http::verb method = parser_.get().method();
    if (method != http::verb::get && method != http::verb::head) return {405, "only GET and HEAD\n"};
    if (!parser_.is_done()) return {413, "a request takes no body\n"};
    HttpRequest request;
    try {
      request = read_request(parser_.get());
    } catch (const Error&) {
      return {400, "malformed query\n"};
    }
    try {
      return (*handler_)(request);
    } catch (const std::exception& failure) {
      log(LogLevel::Error, fmt::format("cannot serve {}: {}", in_quotes(request.path), failure.what()));
      return {500, "failed; see the log\n"};
    }
  }

  void respond(HttpResponse answer) {
    response_.result(answer.status);
    response_.set(http::field::content_type, answer.content_type);
    response_.set(http::field::cache_control, "no-store");
    response_.set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
    response_.set("X-Content-Type-Options", "nosniff");
    if (answer.status == 401)
      response_.set(http::field::www_authenticate, R"(Basic realm="histkeeper", charset="UTF-8")");
    if (answer.status == 405) response_.set(http::field::allow, "GET, HEAD");
    response_.keep_alive(false);
    response_.content_length(answer.body.size());
    if (parser_.get().method() != http::verb::head) response_.body() = std::move(answer.body);
    http::async_write(socket_, response_, [self = shared_from_this()](error_code error, size_t /*bytes*/) {
      self->socket_.shutdown(tcp::socket::shutdown_send, error);
      self->drain();
    });
  }

  // Closing with unread input would reset the connection, and the client might lose the response.
  void drain() {
    buffer_.clear();
    socket_.async_read_some(buffer_.prepare(kMaxHeaderBytes),
                            [self = shared_from_this()](error_code error, size_t /*bytes*/) {
                              if (!error) self->drain();
                            });
  }

  tcp::socket socket_;
  boost::asio::steady_timer deadline_;
  std::shared_ptr<const HttpServer::Handler> handler_;
  boost::beast::flat_buffer buffer_;
  http::request_parser<http::empty_body> parser_;
  http::response<http::string_body> response_;
};

}  // namespace

class HttpServer::Listener {
 public:
  Listener(const HostPort& address, Handler handler)
      : handler_(std::make_shared<const Handler>(std::move(handler))),
        acceptor_(io_,
                  tcp::endpoint(boost::asio::ip::make_address(address.host == "localhost" ? "127.0.0.1" : address.host),
                                address.port)) {
    accept();
    thread_ = std::jthread([this] { io_.run(); });
  }

  void stop() { io_.stop(); }

 private:
  void accept() {
    acceptor_.async_accept([this](error_code error, tcp::socket socket) {
      // Each exchange holds the handler, so its use count is the number of connections.
      if (!error && handler_.use_count() <= kMaxConnections)
        std::make_shared<Exchange>(std::move(socket), handler_)->start();
      // An error, such as a lack of descriptors, would recur at once.
      pause_.expires_after(std::chrono::milliseconds(error ? 100 : 0));
      pause_.async_wait([this](error_code /*error*/) { accept(); });
    });
  }

  boost::asio::io_context io_;
  std::shared_ptr<const Handler> handler_;
  tcp::acceptor acceptor_;
  boost::asio::steady_timer pause_{io_};
  std::jthread thread_;
};

HttpServer::HttpServer(const HostPort& address, Handler handler) {
  try {
    listener_ = std::make_unique<Listener>(address, std::move(handler));
  } catch (const boost::system::system_error& error) {
    throw Error(fmt::format("cannot listen on {}:{}: {}", address.host, address.port, error.code().message()));
  }
}

HttpServer::~HttpServer() { listener_->stop(); }

bool is_ip_address(const std::string& host) {
  error_code error;
  boost::asio::ip::make_address(host, error);
  return !error;
}

}  // namespace histkeeper
