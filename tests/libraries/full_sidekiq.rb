# Sidekiq on a full server. The first jobs go through its scheduler. usage: PORT produce|work
require "sidekiq/cli" if ARGV[1] == "work"
require "sidekiq"

Redis.silence_deprecations = true
Sidekiq.redis = {url: "redis://127.0.0.1:#{ARGV[0]}/0"}
Sidekiq.logger.level = :warn
$stdout.sync = true

class Mail
  include Sidekiq::Worker

  def perform(number, _padding)
    sleep 0.01 # So that the producer keeps up.
    $stdout.write("ran #{number}\n")
  end
end

if ARGV[1] == "produce"
  chance = Random.new(1)
  (0..).each do |number|
    Mail.perform_in(number < 20 ? 0.1 : 0, number, chance.bytes(4000).unpack1("H*"))
    puts "accepted #{number}"
  rescue Redis::CommandError => error
    raise unless error.message.include?("maxmemory")
    puts "refused #{number}"
    sleep 0.002
  end
else
  File.write("boot.rb", "")
  Sidekiq.options[:poll_interval_average] = 0.1
  Sidekiq::CLI.instance.parse(%w[-r ./boot.rb -e production -c 3])
  # The poller would otherwise begin by sleeping for up to 5 seconds.
  require "sidekiq/scheduled"
  Sidekiq::Scheduled::Poller.define_method(:initial_wait) {}
  Sidekiq::CLI.instance.run
end
