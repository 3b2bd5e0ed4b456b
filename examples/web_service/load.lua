-- A load for wrk: 98% reads and 2% writes over the 100,000 sample pages, with Zipf-like popularity.

local PAGES = 100000
local BODY = string.rep("x", 200)

local threads = 0

function setup(thread)
  threads = threads + 1
  thread:set("seed", threads)
end

-- Runs that share a database need different seeds: wrk ... URL -- NUMBER
function init(args)
  math.randomseed(seed + 1000 * (tonumber(args[1]) or 0))
end

function request()
  local path = "/pages/" .. math.floor(PAGES ^ math.random())
  if math.random() < 0.02 then
    return wrk.format("PUT", path, {}, BODY)
  end
  return wrk.format("GET", path, {})
end
