// Uses iostreams, exceptions, threads, thread-local data and libm.
#include <cmath>
#include <iomanip>
#include <iostream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

thread_local int calls = 0;

struct Farewell {
  std::ostream &log;
  ~Farewell() { log << "unwound "; }
};

static double parse(const std::string &text, std::ostream &log) {
  ++calls;
  Farewell farewell{log};
  return std::stod(text);
}

int main(int argc, char **) {
  std::map<int, std::string> results{{0, ""}, {1, ""}, {2, ""}};
  std::vector<std::thread> threads;
  for (auto &[index, result] : results) {
    threads.emplace_back([index = index, &result = result, argc] {
      std::ostringstream log;
      for (const char *text : {"1.5", "many", "0.25"}) {
        try {
          double value = parse(text, log) + index + argc;
          log << std::setprecision(9) << std::sin(value) + std::pow(value, 1.5) + std::log(value) << ' ';
        } catch (const std::invalid_argument &error) {
          log << error.what() << ' ';
        }
      }
      log << calls;
      result = log.str();
    });
  }
  for (auto &thread : threads) thread.join();
  for (const auto &[index, result] : results) std::cout << index << ": " << result << '\n';
  std::cout << "main made " << calls << " calls" << std::endl;
}
