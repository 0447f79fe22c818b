// Runs a script in LuaJIT's interpreter. The JIT is off, since the code that it writes is not hardened.
#include "driver.h"
#include <luajit-2.1/lauxlib.h>
#include <luajit-2.1/luajit.h>
#include <luajit-2.1/lualib.h>

// Calls its first argument, so that errors pass through a C frame.
static int through_c(lua_State *state) {
  lua_call(state, lua_gettop(state) - 1, LUA_MULTRET);
  return lua_gettop(state);
}

static int yield_from_c(lua_State *state) { return lua_yield(state, lua_gettop(state)); }

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  lua_State *state = luaL_newstate();
  luaL_openlibs(state);
  REQUIRE(luaJIT_setmode(state, 0, LUAJIT_MODE_ENGINE | LUAJIT_MODE_OFF));
  lua_register(state, "through_c", through_c);
  lua_register(state, "yield_from_c", yield_from_c);
  if (luaL_dofile(state, argv[1])) {
    fprintf(stderr, "%s\n", lua_tostring(state, -1));
    return 1;
  }
  lua_close(state);
}
