/* Sorts, builds strings, and calls closures in Lua. Debian: liblua5.4-dev, and the source of lua5.4. */
#define luai_makeseed(state) 1
#define l_randomizePivot() 1
#define LUA_CORE
#define LUA_LIB
#include "src/lzio.c"
#include "src/lctype.c"
#include "src/lopcodes.c"
#include "src/lmem.c"
#include "src/lundump.c"
#include "src/ldump.c"
#include "src/lstate.c"
#include "src/lgc.c"
#include "src/llex.c"
#include "src/lcode.c"
#include "src/lparser.c"
#include "src/ldebug.c"
#include "src/lfunc.c"
#include "src/lobject.c"
#include "src/ltm.c"
#include "src/lstring.c"
#include "src/ltable.c"
#include "src/ldo.c"
#include "src/lvm.c"
#include "src/lapi.c"
#include "src/lauxlib.c"
#include "src/lbaselib.c"
#include "src/lstrlib.c"
#include "src/ltablib.c"

static const char SCRIPT[] =
  "local function counter(n) return function() n = (n * 1103515245 + 12345) % 2147483648 return n end end\n"
  "local next, sum = counter(1), 0\n"
  "for round = 1, 8 do\n"
  "  local rows, seen = {}, {}\n"
  "  for i = 1, 2000 do rows[i] = { key = next() % 9973, name = ('row %d'):format(i) } end\n"
  "  table.sort(rows, function(a, b) return a.key < b.key end)\n"
  "  for _, row in ipairs(rows) do\n"
  "    local digits = row.name:match('%d+')\n"
  "    seen[digits] = (seen[digits] or 0) + row.key\n"
  "    sum = (sum * 31 + seen[digits] + #row.name:upper()) % 1000003\n"
  "  end\n"
  "end\n"
  "print(sum)\n";

int main(void) {
  lua_State *state = luaL_newstate();
  luaL_requiref(state, "_G", luaopen_base, 1);
  luaL_requiref(state, "string", luaopen_string, 1);
  luaL_requiref(state, "table", luaopen_table, 1);
  return luaL_dostring(state, SCRIPT);
}
