<?xml version="1.0" encoding="UTF-8"?>
<!-- The deployed router's Fast DDS profile: UDP on the loopback interface, and nothing else.
     Shared memory is left out. Its 512 kB segment drops most best-effort messages of 2 MB,
     and it does not connect processes of different users. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>loopback</transport_id>
      <type>UDPv4</type>
      <!-- Linux cuts this down to net.core.rmem_max. With CAP_NET_ADMIN, the router restores it. -->
      <receiveBufferSize>16777216</receiveBufferSize>
      <maxInitialPeersRange>64</maxInitialPeersRange>
      <interfaceWhiteList>
        <address>127.0.0.1</address>
      </interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="uav_router" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>loopback</transport_id>
      </userTransports>
      <builtin>
        <initialPeersList>
          <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
        </initialPeersList>
      </builtin>
    </rtps>
  </participant>
</profiles>
