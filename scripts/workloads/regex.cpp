// Counts the matches of a regular expression, with the standard library's templates.
#include <cstdio>
#include <map>
#include <regex>
#include <string>

int main() {
  std::string text;
  for (int i = 0; i < 20000; i++) text += "key" + std::to_string(i * 7919 % 997) + " = " + std::to_string(i) + "; ";
  const std::regex pair("([a-z]+[0-9]*) *= *([0-9]+);");
  std::map<std::string, unsigned long> sums;
  for (std::sregex_iterator match(text.begin(), text.end(), pair), end; match != end; ++match)
    sums[(*match)[1]] += std::stoul((*match)[2]);
  unsigned long sum = 0;
  for (const auto &[key, value] : sums) sum = sum * 31 + key.size() + value;
  printf("%lu\n", sum);
}
